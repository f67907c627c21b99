/** How much of each history at and below a path the local store keeps. */
export interface RetentionRule {
  readonly maxAgeSeconds?: number;
  readonly maxCount?: number;
}
