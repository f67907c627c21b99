// What the explorer's service tells its page. Both compile against this file, which is why it holds only types.

export interface Child {
  readonly path: string;
  /** The last segment of the path, unescaped. */
  readonly label: string;
  /** Such as `container` or `oic.r.humidity`. */
  readonly type?: string;
  /** It is an entry of its parent's history, such as a contentInstance. */
  readonly isInstance?: boolean;
}

export interface Children {
  readonly children: readonly Child[];
  /** There are more than were listed. */
  readonly isCut: boolean;
}

/** What the Records of one resource do not say of themselves. */
export interface Description {
  readonly path: string;
  readonly type?: string;
  /** Whether a Record with a time can be replaced, if its attribute is editable. */
  readonly isHistoryEditable: boolean;
  readonly attributes: readonly AttributeDescription[];
}

export interface AttributeDescription {
  readonly name: string;
  /** Such as `maxNrOfInstances` for `mni`. */
  readonly longName?: string;
  /** Neither the protocol nor the bridge's access rules forbid a change. A peer may still refuse it. */
  readonly isEditable: boolean;
}

export interface Example {
  readonly label: string;
  readonly text: string;
}

export interface Examples {
  readonly examples: readonly Example[];
  /** With the examples of the local tree come the names of the CSEs and devices, which each have their own. */
  readonly mounts: readonly string[];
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
