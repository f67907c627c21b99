import { FAILURE } from '../../../base/status.js';
import type { ValueMap } from '../../../base/value.js';
import { OP, type ResponsePrimitive } from '../../../translators/onem2m/primitive.js';
import { asText, readingIn } from '../../../translators/onem2m/reading.js';
import { TY } from '../../../translators/onem2m/resource-type.js';
import { parseResource } from '../../../translators/onem2m/resource.js';
import { isSuccess } from '../../../translators/onem2m/status.js';
import type { Repair } from './repair.js';

const FORMS: readonly ((attributes: ValueMap) => ValueMap)[] = [
  (attributes) => attributes,
  (attributes) => ({ ...attributes, dgt: undefined }),
  (attributes) => ({ ...attributes, dgt: undefined, con: asText(attributes.con ?? '') }),
];
const TEXT = FORMS.length - 1;

/**
 * tinyIoT and both Mobius lines refuse `dgt` on a contentInstance, and tinyIoT any `con` that is not text. OM2M takes a
 * list or an object, and keeps an empty text. A reading's labels have its time and its type, so it is sent again without them. Later ones start with the form that was taken.
 */
export const plainerReadings: Repair = (send) => {
  let taken = 0;
  return (request) => {
    const { root = '', attributes = {} } = parseResource(request.pc) ?? {};
    if (request.ty !== TY.contentInstance || !readingIn('', attributes)) return send(request);
    // An address with a CSE-ID may lead to another CSE.
    const isOwn = !request.to.startsWith('/');
    const attempt = async (index: number): Promise<ResponsePrimitive> => {
      const response = await send({ ...request, pc: { [root]: FORMS[index]?.(attributes) } });
      const isLost =
        isSuccess(response.rsc) &&
        index < TEXT &&
        typeof attributes.con === 'object' &&
        parseResource(response.pc)?.attributes.con === '';
      if (
        isLost &&
        isSuccess(
          (
            await send({
              ...request,
              op: OP.delete,
              to: `${request.to}/${asText(attributes.rn ?? '')}`,
              ty: undefined,
              pc: undefined,
            })
          ).rsc,
        )
      )
        return attempt(TEXT);
      if (isSuccess(response.rsc) && isOwn) taken = index;
      return response.rsc === FAILURE.invalid.rsc && index < TEXT ? attempt(index + 1) : response;
    };
    return attempt(isOwn ? taken : 0);
  };
};
