const MOST_TEXTS = 256;
const LONGEST_TEXT = 500;

/**
 * A pure function of a short text that remembers its results, for what clients send again and again, such as a media
 * type. All callers get the same result, so none may change it.
 *
 * @example
 * const wordsOf = memoized((text) => text.split(' '));
 * wordsOf('a b') === wordsOf('a b'); // true
 */
export function memoized<T>(compute: (text: string) => T): (text: string) => T {
  const results = new Map<string, T>();
  return (text) => {
    const known = results.get(text);
    if (known !== undefined) return known;
    if (text.length > LONGEST_TEXT) return compute(text);
    if (results.size >= MOST_TEXTS) results.clear();
    // The text may be a slice of a whole message, which it would keep alive.
    const own = structuredClone(text);
    const result = compute(own);
    results.set(own, result);
    return result;
  };
}
