import { byId } from './dom.js';

const FIELDS = ['originator', 'token'] as const;

/** As they were last applied. */
export const credentials = { originator: '', token: '' };

export function setUpCredentials(onChange: () => void): void {
  const form = byId('credentials', HTMLFormElement);
  const apply = (): void => {
    for (const name of FIELDS) credentials[name] = byId(name, HTMLInputElement).value.trim();
    byId('identity', HTMLElement).textContent =
      credentials.originator || (credentials.token ? 'Token set' : 'Credentials');
  };
  withStorage((storage, name) => (byId(name, HTMLInputElement).value = storage.getItem(keyOf(name)) ?? ''));
  apply();
  form.addEventListener('submit', (event) => {
    event.preventDefault();
    apply();
    withStorage((storage, name) => storage.setItem(keyOf(name), credentials[name]));
    form.hidePopover();
    onChange();
  });
}

/** Two bridges may share an origin. */
function keyOf(name: string): string {
  return `${new URL('.', location.href).pathname}${name}`;
}

function withStorage(use: (storage: Storage, name: (typeof FIELDS)[number]) => unknown): void {
  try {
    for (const name of FIELDS) use(sessionStorage, name);
  } catch {
    // A browser may forbid storage. The fields then last until the page is reloaded.
  }
}
