/** The fields of a log line. They must never contain a secret or a payload. */
export type LogFields = Record<string, string | number | boolean | readonly string[] | undefined>;

/** The logger of a running server or agent. The command line supplies one. */
export type Log = Record<
  'debug' | 'info' | 'warn' | 'error',
  (message: string, fields?: LogFields) => void
>;
