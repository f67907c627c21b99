import { messageOf, Refusal } from './api.js';
import { failureState, h } from './dom.js';

const TITLES = new Map([
  [401, 'Credentials needed'],
  [403, 'Access denied'],
  [404, 'No such resource'],
]);

/** Why a request failed, and the way to Credentials if other ones may help. */
export function failureOf(error: unknown, title: string, action?: HTMLElement): HTMLElement {
  const actions = h('div', { class: 'actions' }, credentialsButton(error, 'primary'), action);
  const known = error instanceof Refusal ? TITLES.get(error.status) : undefined;
  return failureState(lacksOriginator(error) ? 'Originator needed' : (known ?? title), causeOf(error), actions);
}

/** The same in one line. */
export function hintOf(error: unknown): HTMLElement {
  return h('div', { class: 'hint', role: 'none' }, `${causeOf(error)} `, credentialsButton(error));
}

/** The bridge's own words name a header and a flag, which are of no use on the page. */
function causeOf(error: unknown): string {
  return lacksOriginator(error)
    ? 'The CSE must know who is asking. Enter an originator, such as an AE-ID.'
    : messageOf(error);
}

function lacksOriginator(error: unknown): boolean {
  return error instanceof Refusal && error.message.includes('the CSE needs an originator');
}

function credentialsButton(error: unknown, style?: string): HTMLElement | undefined {
  const mayHelp = lacksOriginator(error) || (error instanceof Refusal && [401, 403].includes(error.status));
  return mayHelp
    ? h('button', { type: 'button', class: style, popovertarget: 'credentials' }, 'Open Credentials')
    : undefined;
}
