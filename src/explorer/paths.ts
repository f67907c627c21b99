// A path is that of SenML names: no leading slash, and empty for the root.

/** Also the path of a name's resource, without the leading slash that LwM2M gives it. */
export function parentOf(path: string): string {
  return path.slice(path.startsWith('/') ? 1 : 0, Math.max(path.lastIndexOf('/'), 0));
}

export function lastSegmentOf(path: string): string {
  return path.slice(path.lastIndexOf('/') + 1);
}

/** From the root down. */
export function ancestorsOf(path: string): string[] {
  return path === '' ? [] : [...ancestorsOf(parentOf(path)), parentOf(path)];
}

export function targetOf(path: string): string {
  return `/${path.split('/').map(encodeURIComponent).join('/').replaceAll('%3A', ':')}`;
}

export function hashOf(path: string): string {
  return `#${targetOf(path)}`;
}

/** Leaves out empty and dot segments, which name nothing and could lead a request away from the bridge. */
export function tidy(path: string): string {
  return path
    .split('/')
    .filter((segment) => !/^\.{0,2}$/.test(segment))
    .join('/');
}

export function pathOfHash(hash: string): string {
  try {
    return tidy(decodeURIComponent(hash.slice(1)));
  } catch {
    return tidy(hash.slice(1));
  }
}
