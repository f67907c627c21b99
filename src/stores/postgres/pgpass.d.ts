declare module 'pgpass' {
  /** Looks a connection up in PGPASSFILE, or else in `~/.pgpass`. */
  export default function pgpass(connection: object, found: (password: string | undefined) => void): void;
}
