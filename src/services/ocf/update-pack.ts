import { BridgeError, quote } from '../../base/error.js';
import { describeType, isMap, type Value } from '../../base/value.js';
import type { ResolvedRecord } from '../../senml/record.js';
import { allowsUpdate, IF, isImplemented, STRUCTURE } from '../../translators/ocf/interfaces.js';
import { hrefOfPath, nameOfProperty, repToRecords } from '../../translators/ocf/representation.js';
import { checkImplemented, type View } from './view.js';

/** The Patch Pack for an UPDATE of a Resource's own Properties through an interface. */
export function packFor(view: View, name: string, payload: Value, isCollection: boolean): ResolvedRecord[] {
  const href = quote(hrefOfPath(view.path));
  checkImplemented(view, name);
  if ((isCollection && name === IF.linksList) || (isImplemented(name) && !allowsUpdate(view.shape, name)))
    throw new BridgeError('not-allowed', `${href} is read-only through ${name}`);
  if (!isMap(payload))
    throw new BridgeError('malformed', `an UPDATE of ${href} must be an object, not ${describeType(payload)}`);

  // Through `oic.if.create`, for one, the payload is not about this Resource's Properties.
  if (!isImplemented(name)) return repToRecords(view.path, payload);
  // One that is sent back as it is stored is no Patch Record, so its success would confirm a guess.
  const guess = STRUCTURE.find((each) => Object.hasOwn(payload, each) && view.properties?.[each] === undefined);
  if (guess) throw new BridgeError('not-allowed', 'is read-only', { name: nameOfProperty(view.path, guess) });
  return view.patchFor(payload);
}
