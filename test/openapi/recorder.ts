import { send } from '../support/http.js';
import { faultOf, operationOf, OPERATIONS, responseOf } from './description.js';

/** Holds real exchanges to the description, and remembers which parts of it they have shown. */
export class Recorder {
  faults = [];
  shown = new Set();

  /** Sends a request that is meant to get `status`. `listedAs` is `default` for one that is not listed. */
  async expect(status, base, { method = 'GET', target, headers = {}, body = undefined }, listedAs = status) {
    const reply = await (headers.Accept === 'text/event-stream' ? firstEvent : send)(base, target, {
      method,
      headers,
      body,
    });
    const operation = operationOf(method, target);
    const note = (fault) => fault && this.faults.push(`${method} ${target} ${JSON.stringify(headers)}: ${fault}`);
    if (reply.status !== status) return note(`${reply.status} and not ${status}: ${reply.text}`);
    if (!operation.responses[listedAs]) return note(`${listedAs} is not described`);
    this.shown.add(`${operation.pointer} ${listedAs}`);

    const response = responseOf(operation, listedAs);
    if (reply.bytes.length > 0) note(this.check(response, reply.headers['content-type'], reply.bytes));
    if (status < 300 && body !== undefined) {
      const requestBody = { ...operation.requestBody, pointer: `${operation.pointer}/requestBody` };
      note(
        this.check(
          requestBody,
          headers['Content-Type'],
          Buffer.isBuffer(body) ? body : Buffer.from(JSON.stringify(body)),
        ),
      );
    }
  }

  check(described, contentType, bytes) {
    const [type] = contentType.split(';');
    this.shown.add(`${described.pointer} ${type}`);
    return faultOf(described, type, bytes);
  }

  /** Each status of an operation, and each media type of a request body or a response, that no exchange has shown. */
  get unseen() {
    const typesOf = ({ content = {}, pointer }) => Object.keys(content).map((type) => `${pointer} ${type}`);
    const described = OPERATIONS.flatMap((operation) => [
      ...typesOf({ ...operation.requestBody, pointer: `${operation.pointer}/requestBody` }),
      ...Object.keys(operation.responses).flatMap((status) => [
        `${operation.pointer} ${status}`,
        ...typesOf(responseOf(operation, status)),
      ]),
    ]);
    return [...new Set(described)].filter((each) => !this.shown.has(each));
  }
}

async function firstEvent(base, target, options) {
  const response = await fetch(base + target, options);
  const reader = response.body.getReader();
  const bytes = Buffer.from((await reader.read()).value);
  await reader.cancel();
  return { status: response.status, headers: Object.fromEntries(response.headers), bytes };
}
