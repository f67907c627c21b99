import { groupBy } from '../base/collections.js';
import type { Context } from '../engine/tree.js';
import type { Amendment, Journal, JournalEntry, NotedStep } from './journal.js';
import type { Draft, Overwrite, Overwrites, RemoteTree, Values } from './remote-tree.js';

/** A request that would overwrite values of a resource if it still arrived. */
export interface Doubt extends Overwrite {
  readonly entry: JournalEntry;
  readonly noted: NotedStep;
  readonly overwrites: Overwrites;
}

/**
 * The doubts about one resource, and the values that are right for it. Each of their steps holds those as what it
 * restores, so a write that is acknowledged later amends them all.
 *
 * @example
 * // A request for mni 20 is cut, and its step restores 10. A patch then sets 30, or sets 20 once more.
 * doubts.acknowledge({ mni: 30 }); // 20 is now undone to 30
 * doubts.acknowledge({ mni: 20 }); // 20 is now left alone
 */
export class ResourceDoubts {
  private readonly right = new Map<Doubt, Values>();

  constructor(readonly all: readonly [Doubt, ...Doubt[]]) {}

  get mount(): string {
    return this.all[0].noted.mount;
  }

  get identities(): readonly string[] {
    return this.all.flatMap(({ identities }) => identities);
  }

  get attributes(): string[] {
    return [...new Set(this.all.flatMap(({ before }) => Object.keys(before)))];
  }

  read(contextOf: (entry: JournalEntry) => Context): Promise<Values> {
    const [{ overwrites, noted, entry }] = this.all;
    return overwrites.read(noted.step, this.attributes, contextOf(entry));
  }

  shownIn(drafts: ReadonlyMap<string, Draft>): Values {
    return drafts.get(this.mount)?.shown(this.all[0].noted.step, this.attributes) ?? {};
  }

  /** Those that have brought a wrong value. */
  arrived(shown: Values): Doubt[] {
    return this.all.filter(({ overwrites, before, after }) =>
      keysIn(before, shown).some((key) => overwrites.agree(shown, after, key) && !overwrites.agree(shown, before, key)),
    );
  }

  /** Takes what a direct client has written for right. No doubt must have arrived. */
  see(shown: Values): void {
    for (const doubt of this.all) {
      const { overwrites, before, after } = doubt;
      // If the late value is the right one, another may only be a stale read, or a dimmer on its way there.
      const isNews = (key: string): boolean =>
        !overwrites.agree(before, after, key) && !overwrites.agree(shown, before, key);
      this.set(doubt, shown, isNews);
    }
  }

  acknowledge(written: Values): void {
    for (const doubt of this.all) this.set(doubt, written);
  }

  /** What each doubt restores from now on, where that has changed. */
  amended(): ReadonlyMap<Doubt, Values> {
    return this.right;
  }

  private set(doubt: Doubt, values: Values, isTaken: (attribute: string) => boolean = () => true): void {
    const news = keysIn(doubt.before, values)
      .filter(isTaken)
      .map((key) => [key, values[key]] as const);
    if (news.length > 0) this.right.set(doubt, { ...this.right.get(doubt), ...Object.fromEntries(news) });
  }
}

/** The steps of some entries, and the doubts among them by resource. */
export class Doubts {
  readonly resources: readonly ResourceDoubts[];

  private constructor(
    readonly steps: ReadonlyMap<JournalEntry, readonly NotedStep[]>,
    remotes: ReadonlyMap<string, RemoteTree>,
  ) {
    const doubts = [...steps].flatMap(([entry, own]) =>
      own.flatMap((noted): Doubt[] => {
        const overwrites = remotes.get(noted.mount)?.overwrites;
        const overwrite = overwrites?.of(noted.step);
        return overwrites && overwrite ? [{ ...overwrite, entry, noted, overwrites }] : [];
      }),
    );
    const groups = groupBy(doubts, ({ noted, identities }) => `${noted.mount}/${identities[0]}`).values();
    this.resources = [...groups].map((group) => new ResourceDoubts(group as [Doubt, ...Doubt[]]));
  }

  static async of(
    entries: readonly JournalEntry[],
    journal: Journal,
    remotes: ReadonlyMap<string, RemoteTree>,
  ): Promise<Doubts> {
    const read = async (entry: JournalEntry) => [entry, await journal.steps(entry.id)] as const;
    return new Doubts(new Map(await Promise.all(entries.map(read))), remotes);
  }

  /** Takes the values of a later step for right. */
  acknowledge(mount: string, { identities, after }: Overwrite): void {
    for (const each of this.resources)
      if (each.mount === mount && each.identities.some((own) => identities.includes(own))) each.acknowledge(after);
  }

  /** All that has been seen and acknowledged, for the journal. */
  amendment(): Amendment {
    const changed = this.resources.flatMap((each) => [...each.amended()]);
    return {
      ids: [...new Set(changed.map(([{ entry }]) => entry.id))],
      amend({ index, step }, id) {
        const [doubt, news] = changed.find(([{ entry, noted }]) => entry.id === id && noted.index === index) ?? [];
        const stored = doubt?.overwrites.of(step);
        if (!doubt || !stored) return step;
        return doubt.overwrites.with(step, { before: { ...stored.before, ...news }, after: stored.after });
      },
    };
  }
}

function keysIn(restored: Values, known: Values): string[] {
  return Object.keys(restored).filter((key) => Object.hasOwn(known, key));
}
