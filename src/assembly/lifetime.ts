interface Closable {
  close(): Promise<void>;
}

/** What a bridge must close, last opened first. */
export class Lifetime {
  private readonly parts: Closable[] = [];
  private closed: Promise<void> | undefined;

  own<T extends Closable>(part: T): T {
    this.parts.push(part);
    return part;
  }

  /** One part's failure does not keep the others open. */
  close(): Promise<void> {
    this.closed ??= this.parts.reduceRight((earlier, part) => earlier.finally(() => part.close()), Promise.resolve());
    return this.closed;
  }
}
