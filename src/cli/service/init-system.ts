// What `backdial service` needs from systemd, launchd or the Task Scheduler of Windows.
import type { Changes } from './changes.js';

export type Role = 'agent' | 'server';

/** Where one service keeps its things. Only root may change any of them, except `state`. */
export interface Layout {
  name: string;
  /** The file that tells the init system about the service. */
  definition: string;
  programFolder: string;
  configFolder: string;
  /** The folder for the agent's credential, or for the server's data. */
  state: string;
  /** The account to run as, unless the user names another. */
  user: string;
  /** Where to read the log: a command or a file. */
  log: string;
}

export interface Service extends Layout {
  role: Role;
  /** The program and its arguments. They hold no secret. */
  command: string[];
  /** The folders that the service must be able to write in. */
  writes: string[];
}

export interface InitSystem {
  layout(role: Role): Layout;
  /** The text of each file that defines the service, by path. */
  render(service: Service): Map<string, string>;
  /** The account that an installed definition names. */
  userIn(definition: string): string | undefined;
  /** Throws if this init system is absent. Returns false if it is not running, as in a disk image. */
  isUp(): boolean;
  /** Makes the account if it is missing, and prepares whatever else must be private to it. */
  prepare(service: Service, changes: Changes): void;
  /** Makes the init system read the definition again. */
  reload(layout: Layout): void;
  isEnabled(layout: Layout): boolean;
  /** Makes the service start at boot. */
  enable(layout: Layout): void;
  disable(layout: Layout): void;
  isRunning(layout: Layout): boolean;
  /** Starts the service, after stopping it if it runs. */
  restart(layout: Layout): void;
  stop(layout: Layout): void;
  /** The last lines that the service logged. */
  lastWords(layout: Layout): string;
}

export const nameOf = (role: Role): string => (role === 'agent' ? 'backdial-agent' : 'backdial');
