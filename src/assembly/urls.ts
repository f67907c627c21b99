/** Where callers reach a bridge that listens. */
export interface Urls {
  readonly http: string;
  readonly coap?: string;
  readonly coaps?: string;
  /** The broker. */
  readonly mqtt?: string;
}
