import { groupBy } from '../../base/collections.js';
import type { Check } from './checks.js';
import { RIGHT } from './forms.js';
import type { Samples } from './samples.js';

/** What became of one form. */
export type Outcome =
  | { readonly name: string; readonly alone: string; readonly bridged: string }
  | { readonly name: string; readonly obstacle: string };

export interface Report {
  /** As `--cse` takes it: a URL, or NAME=URL. */
  readonly cse: string;
  readonly checks: readonly Check[];
  readonly samples?: Samples;
  readonly outcomes?: readonly Outcome[];
}

/** Whether the bridge is fit to stand in front of the CSE, as far as could be tried. The CSE's own faults do not count. */
export function isHealthy({ checks, outcomes = [] }: Report): boolean {
  const tried = outcomes.filter((each) => 'bridged' in each);
  return checks.every(({ advice }) => !advice) && tried.length > 0 && tried.every(({ bridged }) => bridged === RIGHT);
}

export function formatReport(report: Report): string {
  const { checks, samples = {}, outcomes = [] } = report;
  const used = new Set([samples.resource, samples.container, samples.group].flatMap((sample) => sample?.to ?? []));
  const verdicts = outcomes.map((each) =>
    'obstacle' in each ? [each.name, 'not tried', 'not tried'] : [each.name, each.alone, each.bridged],
  );
  const untried = groupBy(
    outcomes.filter((each) => 'obstacle' in each),
    ({ obstacle }) => obstacle,
  );
  const sections = [
    table(
      checks.map(({ name, finding, advice, isSkipped }) => [
        name,
        advice ? 'FAILED' : isSkipped ? 'skipped' : 'ok',
        finding,
      ]),
    ),
    outcomes.length > 0 ? table([['Partial retrieve', 'CSE alone', 'Through the bridge'], ...verdicts]) : [],
    [
      ...(used.size > 0 ? [`Tried on ${[...used].join(' and ')}.`] : []),
      ...[...untried].map(([obstacle, forms]) => `${forms.length} not tried: ${obstacle}.`),
    ],
    [...new Set(checks.flatMap(({ advice }) => advice ?? [])), ...conclusion(report)],
  ];
  // The CSE chose some of this text, and it goes to a terminal.
  const lines = sections.filter((section) => section.length > 0).flatMap((section) => ['', ...section]);
  return lines
    .slice(1)
    .map((line) => line.replace(/\p{Cc}/gu, ' '))
    .join('\n');
}

function conclusion({ cse, outcomes = [] }: Report): string[] {
  const tried = outcomes.filter((each) => 'bridged' in each);
  if (tried.length === 0) return outcomes.length > 0 ? ['Use an originator that may read some resource.'] : [];
  const alone = tried.filter((each) => each.alone === RIGHT).length;
  const bridged = tried.filter((each) => each.bridged === RIGHT).length;
  const score = `Of ${tried.length} forms, the CSE alone gets ${alone} right, and through the bridge ${bridged}.`;
  if (bridged < tried.length)
    return [score, 'The bridge needs a plain RETRIEVE of those resources to succeed: see what the CSE logs for one.'];
  if (alone === tried.length) return [score, 'For these forms, applications need no bridge.'];
  return [score, `To use them all, point applications at the port of: senml-bridge serve --cse ${cse}`];
}

function table(rows: readonly (readonly string[])[]): string[] {
  const widthOf = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0));
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(widthOf(column)))
      .join('  ')
      .trimEnd(),
  );
}
