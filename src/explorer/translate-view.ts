import type { Translation } from '../services/explorer/replies.js';
import { BASE, translate } from './api.js';
import { button, byId, card, emptyState, h, loadingState } from './dom.js';
import { ExampleList } from './example-list.js';
import { code, commandCard, packCard, replyCard } from './exchange-cards.js';
import { failureOf } from './failure.js';

const TYPING_PAUSE_MS = 250;

/** A pasted request beside what it becomes. Only the Send button sends a write. */
export class TranslateView {
  readonly examples = new ExampleList(byId('examples', HTMLElement), (text) => {
    this.input.value = text;
    this.refresh();
  });
  private readonly input = byId('pasted', HTMLTextAreaElement);
  private readonly sent = byId('sent', HTMLElement);
  private readonly outcome = byId('outcome', HTMLElement);
  private work = new AbortController();

  constructor() {
    this.input.addEventListener('input', () => this.refresh(TYPING_PAUSE_MS));
    this.refresh();
  }

  refresh(delay = 0): void {
    this.work.abort();
    const { signal } = (this.work = new AbortController());
    const text = this.input.value;
    byId('pasted-size', HTMLElement).textContent = text && `${new Blob([text]).size} B`;
    if (text.trim() === '')
      return this.show([], [emptyState('Nothing to translate yet', 'Paste a request, or pick an example.')]);

    // A Send button must not outlive the text that it was made for.
    this.setBusy(true);
    if (!this.sent.hasChildNodes()) this.outcome.replaceChildren(loadingState());
    const run = async (): Promise<void> => {
      // A URL of this bridge loses its prefix too, which the service cannot tell from a resource.
      const translation = await translate(
        text.replace(/^\s*.*/, (line) => line.replace(BASE, '/')),
        signal,
      );
      await this.showTranslation(translation, signal);
    };
    const fail = (error: unknown): void => {
      if (!signal.aborted) this.show([], [failureOf(error, 'Cannot translate this')]);
    };
    setTimeout(() => void run().catch(fail), delay);
  }

  private async showTranslation(translation: Translation, signal: AbortSignal): Promise<void> {
    const { title, message, isWrite, packKind, pack, records, curl, coapClient } = translation;
    const reply = isWrite
      ? this.pendingCard(translation)
      : card('Reply', undefined, h('p', { class: 'notice' }, 'Waiting…'));
    this.show(
      [
        card(title, `${message.bytes} B as HTTP`, code(message.text.trimEnd())),
        commandCard('curl', curl),
        commandCard('coap-client', coapClient),
      ],
      [
        packCard(`${packKind} Pack`, pack),
        packCard(isWrite ? 'Matched records, before the write' : 'Matched records', records),
        reply,
      ],
    );
    if (!isWrite) reply.replaceWith(await replyCard(translation, signal));
  }

  private pendingCard(translation: Translation): HTMLElement {
    const text = h('p', {}, 'This is a preview. Nothing has been changed.');
    const send = async (): Promise<void> => {
      control.disabled = true;
      text.textContent = 'Sending…';
      const reply = await replyCard(translation);
      pending.replaceWith(reply);
      reply.tabIndex = -1;
      reply.focus();
    };
    const control = button('Send', { class: 'primary' }, () => void send());
    const pending = card('Reply', undefined, h('div', { class: 'pending' }, text, control));
    return pending;
  }

  private show(sent: HTMLElement[], outcome: HTMLElement[]): void {
    this.sent.replaceChildren(...sent);
    this.outcome.replaceChildren(...outcome);
    this.setBusy(false);
  }

  private setBusy(isBusy: boolean): void {
    for (const part of [this.sent, this.outcome]) {
      part.inert = isBusy;
      part.ariaBusy = String(isBusy);
    }
  }
}
