import { describePrimitiveForms, overWebSocket } from '../../support/describe-primitive-forms.js';
import { acme, openCse } from '../../support/stand-in-cse/index.js';

describe('partial retrieve over WebSocket, in front of a stand-in CSE', () =>
  describePrimitiveForms(async () => ({ ...(await openCse(acme)), admin: acme.admin }), overWebSocket));
