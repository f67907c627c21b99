import { quote } from '../base/error.js';
import type { Dialect } from './record.js';

// A name is a resource's path, then `/`, then an attribute. The root's path is the empty string.

const VALID_NAME = {
  rfc: /^[A-Za-z0-9][\w:./-]*$/,
  lwm2m: /^(\/?[A-Za-z0-9][\w:./-]*|\/)$/,
};

/** Why a resolved name breaks RFC 8428, section 4.5.1, if it does. */
export function nameFault(name: string, dialect: Dialect = 'rfc'): string | undefined {
  if (VALID_NAME[dialect].test(name)) return undefined;
  if (name === '') return 'has no name: give "n" or "bn"';
  const forbidden = /[^\w:./-]/u.exec(name)?.[0];
  if (forbidden) return `a name cannot hold ${quote(forbidden)}: write it as ${escapeSegment(forbidden)}`;
  const hint = VALID_NAME.lwm2m.test(name) ? ' (the lwm2m dialect allows a leading "/")' : '';
  return `a name must start with a letter or a digit${hint}`;
}

/** Whether a text may follow a valid name. */
export function continuesName(text: string): boolean {
  return /^[\w:./-]*$/.test(text);
}

/** A name without the leading `/` that LwM2M gives it. Both spellings name one Record. */
export function bareName(name: string): string {
  return name.startsWith('/') ? name.slice(1) : name;
}

/** The path of the resource that a name belongs to, which is also the parent of a path. */
export function resourceOf(name: string): string {
  return name.slice(name.startsWith('/') ? 1 : 0, Math.max(name.lastIndexOf('/'), 0));
}

export function attributeOf(name: string): string {
  return name.slice(name.lastIndexOf('/') + 1);
}

export function joinName(path: string, rest: string): string {
  return path === '' ? rest : `${path}/${rest}`;
}

/** The first segment of a path. */
export function rootOf(path: string): string {
  const end = path.indexOf('/');
  return end < 0 ? path : path.slice(0, end);
}

/** Whether `path` is `ancestor` or lies below it, by whole segments. */
export function isWithin(path: string, ancestor: string): boolean {
  return (
    ancestor === '' || (path.startsWith(ancestor) && (path.length === ancestor.length || path[ancestor.length] === '/'))
  );
}

/** How many segments a path has. */
export function depthOf(path: string): number {
  return path === '' ? 0 : path.split('/').length;
}

/**
 * An identifier as one segment of a name: what SenML forbids, `/` and `:` become `:` and two hex digits a byte.
 *
 * @example
 * escapeSegment('living room'); // 'living:20room'
 */
export function escapeSegment(identifier: string): string {
  if (/^[\w.-]*$/.test(identifier)) return identifier;
  return identifier.replace(/[^\w.-]+/g, (run) => Buffer.from(run).toString('hex').toUpperCase().replace(/../g, ':$&'));
}

/**
 * The reverse of `escapeSegment`.
 *
 * @example
 * unescapeSegment('living:20room'); // 'living room'
 */
export function unescapeSegment(segment: string): string {
  if (!segment.includes(':')) return segment;
  return segment.replace(/(:[0-9A-Fa-f]{2})+/g, (run) => Buffer.from(run.replaceAll(':', ''), 'hex').toString());
}
