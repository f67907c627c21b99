import { asBuffer } from '../../base/value.js';
import { NO_BYTES } from '../../coap/message.js';
import { contentFormatOf, OCF_FORMAT, OCF_OPTION, OCF_VERSION } from '../../coap/content-formats.js';
import { diagnostic, getOption, OPTION, uintOption, type CoapMessage, type CoapOption } from '../../coap/index.js';
import type { Reply } from '../../services/service.js';
import { locationOf } from './location.js';
import { fromOptions, toOptions } from './onem2m-options.js';

const CREATED = 2001;

export function responseOf({ status, content, parameters, etag, problem }: Reply, request: CoapMessage): CoapMessage {
  if (problem) return diagnostic(status.coap, problem.message);
  const format = content && contentFormatOf(content.type);
  const options: CoapOption[] = [];
  if (format !== undefined) options.push(uintOption(OPTION.contentFormat, format));
  if (etag !== undefined) options.push({ number: OPTION.etag, value: Buffer.from(etag, 'hex') });
  if (parameters?.rsc === CREATED) options.push(...locationOf(parameters.pc, request));
  // A client drops a response with a critical option that it does not know, so it gets only the kinds that it sent.
  if (parameters && fromOptions(request)) options.push(...toOptions(parameters, request));
  const version = getOption(request, OCF_OPTION.acceptVersion);
  if (version && format === OCF_FORMAT) options.push(uintOption(OCF_OPTION.contentVersion, OCF_VERSION));
  return { code: status.coap, options, payload: asBuffer(content?.bytes ?? NO_BYTES) };
}
