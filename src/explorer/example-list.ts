import type { Examples } from '../services/explorer/replies.js';
import { examplesOf } from './api.js';
import { button, h } from './dom.js';
import { hintOf } from './failure.js';

/** A row of examples for each mount. Each is asked for by itself, so that a silent peer holds up no other. */
export class ExampleList {
  constructor(
    private readonly element: HTMLElement,
    private readonly choose: (text: string) => void,
  ) {}

  /** Reads the examples, unless that has been done for this caller. */
  load(): void {
    if (!this.element.hasChildNodes()) void this.addRow('');
  }

  forget(): void {
    this.element.replaceChildren();
  }

  private async addRow(mount: string): Promise<void> {
    const content = h('span', { class: 'hint' }, 'Looking for examples…');
    const row = h('div', { class: 'chips', role: 'group', 'aria-label': mount || 'Local' }, content);
    if (mount) row.prepend(h('span', { class: 'mount' }, mount));
    this.element.append(row);
    let found: Examples;
    try {
      found = await examplesOf(mount);
    } catch (error) {
      return content.replaceWith(hintOf(error));
    }
    if (!row.isConnected) return;
    const { examples, mounts } = found;
    if (examples.length === 0) content.textContent = 'Nothing was found to make an example of.';
    else content.replaceWith(...examples.map(({ label, text }) => button(label, {}, () => this.choose(text))));
    if (mounts.length === 0) return;
    row.hidden = examples.length === 0;
    row.prepend(h('span', { class: 'mount' }, 'Local'));
    for (const each of mounts) void this.addRow(each);
  }
}
