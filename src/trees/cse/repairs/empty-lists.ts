import { FAILURE } from '../../../base/status.js';
import { entriesOf, type Value } from '../../../base/value.js';
import type { ResponsePrimitive } from '../../../translators/onem2m/primitive.js';
import { parseResource } from '../../../translators/onem2m/resource.js';
import { isSuccess } from '../../../translators/onem2m/status.js';
import { plainRetrieve } from '../read.js';
import { isNoList, valueIn } from '../shown-value.js';
import type { Repair } from './repair.js';

/**
 * An UPDATE removes a list with null, which is all that ACME takes. Mobius4 refuses null and wants `[]`. OM2M reports
 * success for both and keeps the list, but empties the labels for `""`.
 */
export const emptyLists: Repair = (send) => async (request) => {
  const { root = '', attributes = {} } = parseResource(request.pc) ?? {};
  const removed = entriesOf(attributes).flatMap(([name, value]) => (isNoList(name, value) ? [name] : []));
  if (removed.length === 0) return send(request);
  const removeWith = (spelling: Value, names = removed): Promise<ResponsePrimitive> =>
    send({
      ...request,
      pc: { [root]: { ...attributes, ...Object.fromEntries(names.map((name) => [name, spelling])) } },
    });

  const response = await removeWith(null);
  if (response.rsc === FAILURE.invalid.rsc) return removeWith([]);
  if (!isSuccess(response.rsc) || !removed.includes('lbl')) return response;
  let shown = parseResource(response.pc)?.attributes;
  if (shown?.ri === undefined) shown = parseResource((await send(plainRetrieve(request, request.to))).pc)?.attributes;
  return isNoList('lbl', valueIn(shown ?? {}, 'lbl')) ? response : removeWith('', ['lbl']);
};
