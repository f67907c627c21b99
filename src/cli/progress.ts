const CLEAR_LINE = '\r\x1b[K';

/** One line on a terminal that says how far a command is. A file or a pipe gets none of it. */
export class Progress {
  private shown = '';

  constructor(private readonly stream: NodeJS.WriteStream = process.stderr) {}

  show(text: string): void {
    if (this.stream.isTTY && text !== this.shown) this.stream.write(CLEAR_LINE + text);
    this.shown = text;
  }

  clear(): void {
    this.show('');
  }
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}
