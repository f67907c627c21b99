import { OCF_FORMAT, OCF_OPTION, OCF_VERSION } from '../../coap/content-formats.js';
import { METHOD, OPTION, parseTarget, targetOptions, uintOption, type CoapClientRequest } from '../../coap/index.js';

const ACCEPT = [uintOption(OPTION.accept, OCF_FORMAT), uintOption(OCF_OPTION.acceptVersion, OCF_VERSION)];
const CONTENT = [uintOption(OPTION.contentFormat, OCF_FORMAT), uintOption(OCF_OPTION.contentVersion, OCF_VERSION)];

/** A RETRIEVE as CoAP carries it, or with a payload, which may be empty, an UPDATE. */
export function messageFor(
  target: string,
  payload?: Buffer,
): Required<Pick<CoapClientRequest, 'method' | 'options' | 'payload'>> {
  return {
    method: payload ? METHOD.POST : METHOD.GET,
    options: [...targetOptions(parseTarget(target)), ...ACCEPT, ...(payload?.length ? CONTENT : [])],
    payload: payload ?? Buffer.of(),
  };
}
