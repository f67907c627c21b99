// What the explorer's service tells its page. Both compile against this file, which is why it holds only types.

export interface Children {
  /** `label` is the last segment of the path, unescaped. */
  readonly children: readonly { readonly path: string; readonly label: string }[];
  /** There are more than were listed. */
  readonly isCut: boolean;
}

/** An HTTP request to the bridge. */
export interface Outgoing {
  readonly method: string;
  readonly target: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly body?: string;
}

export interface ShownPack {
  /** JSON, with a Record on each line. */
  readonly text: string;
  readonly count: number;
  readonly jsonBytes: number;
  readonly cborBytes: number;
}

/** Why there is no pack to show. */
export interface Note {
  readonly note: string;
  readonly isFailure?: boolean;
}

export interface Translation {
  /** Such as `oneM2M partial retrieve`. */
  readonly title: string;
  /** The request may change something, so it waits for the user. */
  readonly isWrite: boolean;
  readonly originator?: string;
  readonly request: Outgoing;
  /** The request as HTTP text. */
  readonly message: { readonly text: string; readonly bytes: number };
  readonly packKind: 'Fetch' | 'Patch';
  readonly pack: ShownPack | Note;
  /** The Target Records that the pack matches now. */
  readonly records: ShownPack | Note;
  readonly curl: string;
  /** Absent if the bridge does not listen for CoAP. */
  readonly coapClient?: string;
}
