import { getOrAdd } from '../../base/collections.js';
import { isKind } from '../../base/error.js';
import { endOfStage, startEach } from '../../base/work.js';
import type { Context } from '../../engine/tree.js';

interface Call<Question, Answer> {
  readonly question: Question;
  readonly resolve: (answer: Answer) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Answers with one statement all that an operation asks together. The engine resolves each path
 * of a pack by itself, and a pack can have 100,000. Operations are kept apart, so that none waits for a larger one.
 */
export class Gathering<Question, Answer> {
  private readonly calls = new Map<Context, Call<Question, Answer>[]>();

  constructor(private readonly answerAll: (questions: Question[], context: Context) => Promise<Answer[]>) {}

  ask(question: Question, context: Context): Promise<Answer> {
    if (!this.calls.has(context)) void endOfStage().then(() => this.send(context));
    return new Promise((resolve, reject) =>
      getOrAdd(this.calls, context, () => []).push({ question, resolve, reject }),
    );
  }

  private send(context: Context): Promise<void> {
    const calls = this.calls.get(context) ?? [];
    this.calls.delete(context);
    return this.answer(calls, context);
  }

  private async answer(calls: readonly Call<Question, Answer>[], context: Context): Promise<void> {
    try {
      const questions = calls.map(({ question }) => question);
      const answers = await this.answerAll(questions, context);
      await startEach(answers, (answer, index) => calls[index]?.resolve(answer));
    } catch (error) {
      if (calls.length === 1 || !isKind(error, 'too-large')) return calls.forEach(({ reject }) => reject(error));
      // The limits on a result are for each read, and not for those that happen to go together.
      await this.answer(calls.slice(0, calls.length >> 1), context);
      await this.answer(calls.slice(calls.length >> 1), context);
    }
  }
}
