export interface JournalLines {
  lines: string[];
  /**
   * Set if the lines start from the beginning, and not after the last read. Either a snapshot has
   * replaced lines that were not read yet, or the store has lost lines that were.
   */
  gap?: 'compacted' | 'lost';
}

/**
 * An append-only list of lines, which holds the jobs. One write stores a whole batch of changes, so
 * it is much cheaper than a record for each. Call one of `read`, `append` and `compact` at a time.
 */
export interface Journal {
  /** Its location, written so that a person can find it. */
  readonly place: string;
  /** About how many bytes have been added since the last snapshot. */
  readonly growth: number;
  /** Returns the lines that this object has neither read nor written. */
  read(): Promise<JournalLines>;
  /**
   * Adds a line, which then survives a crash. It writes nothing and returns false if there are
   * lines to read first. After a rejection, the line may or may not have been added.
   */
  append(line: string): Promise<boolean>;
  /** Replaces the lines that have been read or written with a snapshot that means the same. */
  compact(snapshot: Iterable<string>): Promise<void>;
  readonly sharing?: JournalSharing;
}

/** The extra features of a journal that several servers write to. */
export interface JournalSharing {
  /** Calls `listener` whenever there may be lines to read. */
  watch(listener: () => void): Promise<void>;
  /** Says that this process is alive, and returns all that have said so in the last few seconds. */
  heartbeat(process: string): Promise<string[]>;
}
