export const FROM_OPTION = 279;

/** The primitive parameters that travel as options: in TS-0008 3.9, and in its earlier releases. */
export const OPTIONS: readonly { parameter: string; current: number; older: number; isInteger?: true }[] = [
  { parameter: 'fr', current: FROM_OPTION, older: 256 },
  { parameter: 'rqi', current: 283, older: 257 },
  { parameter: 'ot', current: 259, older: 259 },
  { parameter: 'rqet', current: 291, older: 260 },
  { parameter: 'rset', current: 295, older: 261 },
  { parameter: 'oet', current: 299, older: 262 },
  { parameter: 'nu', current: 263, older: 263 },
  { parameter: 'ec', current: 303, older: 264, isInteger: true },
  { parameter: 'rsc', current: 307, older: 265, isInteger: true },
  { parameter: 'gid', current: 311, older: 266 },
  { parameter: 'ty', current: 267, older: 267, isInteger: true },
  { parameter: 'cnot', current: 319, older: 268, isInteger: true },
  { parameter: 'cnst', current: 323, older: 269, isInteger: true },
  { parameter: 'rvi', current: 271, older: 271 },
  { parameter: 'vsi', current: 331, older: 272 },
  { parameter: 'aus', current: 339, older: 274 },
];
