import type { CseIdentity } from '../../../translators/onem2m/address.js';
import type { Send } from '../link.js';

/**
 * Makes up for one thing that some CSE gets wrong. It goes by what a reply shows, and never by which CSE sent it, so it
 * must do no harm in front of a CSE that is right.
 */
export type Repair = (send: Send, cse: { readonly identity: CseIdentity }) => Send;
