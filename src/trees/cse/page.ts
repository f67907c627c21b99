import type { FilterCriteria } from '../../translators/onem2m/primitive.js';
import type { Resource } from '../../translators/onem2m/resource.js';

export const CONTENT_STATUS = { partial: 1, full: 2 } as const;

/** One answer to a RETRIEVE of a resource with its children. */
export interface Page {
  readonly resource: Resource;
  /** Whether the CSE said that there is more. Most do not. */
  readonly isPartial: boolean;
  /** Whether it said that there is no more. */
  readonly isFinal: boolean;
}

/**
 * Retrieves a page. It resolves to undefined if the resource is not there, or if the CSE does not know the criteria.
 * With `isFresh`, the page is none that was read before.
 */
export type PageSource = (criteria: FilterCriteria, isFresh?: boolean) => Promise<Page | undefined>;
