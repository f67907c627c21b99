import type { Note, ShownPack, Translation } from '../services/explorer/replies.js';
import { messageOf, send } from './api.js';
import { announce, button, card, counted, failureState, h } from './dom.js';
import { coloured, parseJson, stringifyJson } from './json.js';

/** Characters of a reply that are shown. Its size is that of the whole. */
const LONGEST_REPLY = 200_000;

export function code(content: Node | string): HTMLElement {
  return h('pre', {}, content);
}

export function packCard(title: string, pack: ShownPack | Note): HTMLElement {
  if ('note' in pack)
    return card(title, undefined, h('p', { class: pack.isFailure ? 'notice failure' : 'notice' }, pack.note));
  const sizes = `${counted(pack.count, 'record')} · JSON ${pack.jsonBytes} B · CBOR ${pack.cborBytes} B`;
  return card(title, sizes, code(coloured(pack.text)));
}

export function commandCard(title: string, command: string | undefined): HTMLElement {
  if (!command) return card(title, undefined, h('p', { class: 'notice' }, 'This bridge does not listen for CoAP.'));
  const text = code(command);
  const copy = async (): Promise<void> => {
    await navigator.clipboard.writeText(command);
    control.textContent = 'Copied';
    announce('Copied');
  };
  // Only a secure context has a clipboard. Elsewhere the command is selected, for the user to copy.
  const control = button('Copy', { class: 'quiet', 'aria-label': `Copy the ${title} command` }, () => {
    copy().catch(() => getSelection()?.selectAllChildren(text));
  });
  return card(title, control, text);
}

/** Sends a request, and shows whatever comes of it. */
export async function replyCard({ request }: Translation, signal?: AbortSignal): Promise<HTMLElement> {
  try {
    const response = await send(request, signal);
    const bytes = await response.arrayBuffer();
    const rsc = response.headers.get('X-M2M-RSC');
    const status = `${response.status} ${response.statusText}${rsc ? ` · RSC ${rsc}` : ''}`;
    const meta = new DocumentFragment();
    meta.append(h('span', { class: `badge ${response.ok ? 'good' : 'bad'}` }, status), `${bytes.byteLength} B`);
    announce(`Reply: ${status}`);
    return card('Reply', meta, bodyOf(new TextDecoder().decode(bytes)));
  } catch (error) {
    return card('Reply', undefined, failureState('No reply', messageOf(error)));
  }
}

function bodyOf(text: string): HTMLElement {
  if (text === '') return h('p', { class: 'notice' }, 'The reply has no content.');
  if (text.length > LONGEST_REPLY) return code(`${text.slice(0, LONGEST_REPLY)}…`);
  try {
    return code(coloured(stringifyJson(parseJson(text), 2)));
  } catch {
    return code(text);
  }
}
