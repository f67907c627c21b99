import type { Rules } from '../access/rules.js';
import type { Config } from '../config/config.js';
import { readSecurity, type Security } from '../config/security.js';
import type { Router } from '../services/router.js';
import type { Coap } from './coap.js';
import type { Reloads } from './reloads.js';

export interface Access extends Security {
  /** Has each reload replace the principals, their rules and their keys, and judge the observers anew. */
  follow(reloads: Reloads, parts: { router: Router; coap: Coap }): void;
}

/** Who may call and what they may do. `principals` and `rules` stay the same objects, and change in place. */
export async function openAccess(config: Config): Promise<Access> {
  const security = await readSecurity(config);
  const rules = security.rules && new Map<string, Rules>(security.rules);
  return {
    ...security,
    rules,
    follow: (reloads, { router, coap }) =>
      reloads.add(async (next) => {
        const fresh = await readSecurity(next);
        const swapKeys = await coap.prepare(next, fresh);
        return () => {
          if (fresh.principals) security.principals?.replaceWith(fresh.principals);
          rules?.clear();
          for (const [name, each] of fresh.rules ?? []) rules?.set(name, each);
          swapKeys();
          router.judgeObserversAnew();
        };
      }),
  };
}
