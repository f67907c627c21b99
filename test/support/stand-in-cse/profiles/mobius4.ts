import { attributesIn, perform, refusal } from '../operations.js';
import { mobius4Page } from '../paging.js';

/** Mobius4 4.13.1, as far as writing and paging go. */
export const mobius4 = {
  name: 'Mobius4',
  admin: 'CAdmin',
  cseBase: { rn: 'Mobius', ri: 'mobius4base', pi: '', csi: '/Mobius4' },
  resourceId: (ty, serial) => `r${ty}x${serial}`,
  hasWholeSeconds: true,
  page: mobius4Page,

  serve(request, resources) {
    const { method, ty, content } = request;
    const attributes = attributesIn(content);
    if (ty === 29) return refusal(4005, 'no time series');
    if ('dgt' in attributes || Object.values(attributes).includes(null))
      return refusal(4000, 'an attribute is invalid');
    const isIgnored = method === 'PUT' && attributes.rr === false;
    return perform(isIgnored ? { ...request, content: { 'm2m:ae': { ...attributes, rr: true } } } : request, resources);
  },
};
