// The `coap` package's server, described by its shape, so that these types fit whichever copy of it an application has.

/** What is read of the `coap` package's `IncomingMessage`. It gives the token and Message ID only in `_packet`. */
export interface StockRequest {
  readonly code: string;
  readonly options?: readonly { name: string | number; value: unknown }[];
  readonly payload: Buffer;
  readonly rsinfo: { readonly address: string; readonly port: number };
  readonly _packet: { token?: Buffer; messageId?: number; confirmable?: boolean };
}

/** What is used of its `OutgoingMessage`, or for a registration, of its `ObserveWriteStream`. */
export interface StockResponse {
  statusCode: string;
  setOption(name: string, values: Buffer[]): unknown;
  write(payload: Buffer): unknown;
  end(): unknown;
  on(event: 'error' | 'finish', listener: () => void): unknown;
  removeAllListeners(event: 'finish'): unknown;
  readonly _packet: { confirmable?: boolean; ack?: boolean };
  _doSend?(payload: Buffer): void;
}

/** A request listener for `coap.createServer`. What it does not answer goes to `next`. */
export type StockListener = (request: StockRequest, response: StockResponse, next?: () => void) => void;
