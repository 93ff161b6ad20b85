import { createHash } from 'node:crypto';
import type { Redis } from 'ioredis';
import { type BackdialError, messageOf } from '../../base/errors.js';
import type { RedisAddress, RedisSettings } from './address.js';
import { NOT_A_PRIMARY, redisFailure } from './failure.js';

export interface Script {
  lua: string;
  sha: string;
}

export function script(lua: string): Script {
  return { lua, sha: createHash('sha1').update(lua).digest('hex') };
}

export interface Subscriber {
  message(text: string): void;
  /** Called after a reconnection. Messages may have been missed, and Redis may have lost data. */
  reconnected(): void;
}

/**
 * A connection to Redis, with one socket for commands and one for pub/sub messages. Every failure
 * is reported as UNAVAILABLE.
 */
export class Connection {
  readonly address: RedisAddress;
  readonly #commands: Redis;
  readonly #messages: Redis;
  readonly #subscribers = new Map<string, Subscriber>();
  /** The last socket error. It is kept because the client's errors say only that it is closed. */
  #socketError: unknown;
  #onReplica = false;

  private constructor(address: RedisAddress, commands: Redis, messages: Redis) {
    this.address = address;
    this.#commands = commands;
    this.#messages = messages;
    const reconnected = (): void => {
      for (const subscriber of this.#subscribers.values()) subscriber.reconnected();
    };
    for (const client of [commands, messages]) {
      client.on('error', (error) => (this.#socketError = error));
    }
    commands.on('ready', reconnected);
    messages
      .on('message', (channel: string, text: string) => {
        this.#subscribers.get(channel)?.message(text);
      })
      .on('ready', () => {
        const channels = [...this.#subscribers.keys()];
        if (channels.length > 0) messages.subscribe(...channels).then(reconnected, reconnected);
      });
  }

  /** Connects to Redis, and fails if this first attempt does. Later it reconnects by itself. */
  static async open(settings: RedisSettings): Promise<Connection> {
    // The client is loaded only here, so that agents and single servers never load it.
    const { createClient } = await import('./client.js');
    const clients = [createClient(settings), createClient(settings)] as const;
    const connection = new Connection(settings.address, ...clients);
    try {
      await Promise.all(clients.map((client) => client.connect()));
    } catch (error) {
      connection.#socketError ??= error;
    }
    const mode = /^redis_mode:(cluster|sentinel)/m.exec(await connection.#info('server'))?.[1];
    if (mode) connection.#socketError = NOT_A_PRIMARY[mode as 'cluster' | 'sentinel'];
    // If the database cannot be selected, the client only emits an error and continues in another
    // database. Any error so far is therefore fatal.
    if (connection.#socketError === undefined) return connection;
    connection.close();
    throw redisFailure(settings.address, connection.#socketError);
  }

  get ready(): boolean {
    return this.#commands.status === 'ready';
  }

  key(name: string): string {
    return this.address.prefix + name;
  }

  /**
   * Returns a channel's full name. It includes the database number, because all databases of a
   * Redis server share their channels.
   */
  channel(name: string): string {
    return `${this.key(name)}@${this.address.db}`;
  }

  async run<T>(command: (redis: Redis) => Promise<T>): Promise<T> {
    if (!this.ready) throw this.#failure();
    if (this.#onReplica) throw redisFailure(this.address, NOT_A_PRIMARY.replica);
    try {
      return await command(this.#commands);
    } catch (error) {
      throw this.#failure(error);
    }
  }

  /**
   * Runs a Lua script. Its only key is the hash `name`, and its first argument is that hash's
   * channel.
   */
  evaluate(
    { lua, sha }: Script,
    name: string,
    args: readonly (string | number)[] = [],
  ): Promise<unknown> {
    const all = [this.key(name), this.channel(name), ...args];
    return this.run((redis) =>
      redis.evalsha(sha, 1, ...all).catch((error: unknown) => {
        if (!messageOf(error).startsWith('NOSCRIPT')) throw error;
        return redis.eval(lua, 1, ...all);
      }),
    );
  }

  async subscribe(name: string, subscriber: Subscriber): Promise<void> {
    const channel = this.channel(name);
    this.#subscribers.set(channel, subscriber);
    await this.run(() => this.#messages.subscribe(channel));
  }

  /**
   * Checks that the server is still the primary. After a failover it may be a replica, which
   * answers reads with old data. In that case both sockets reconnect, and every command fails until
   * a later check finds a primary.
   */
  async checkRole(): Promise<void> {
    const info = await this.#info('replication');
    if (info) this.#onReplica = /^role:slave/m.test(info);
    if (!info || !this.#onReplica) return;
    this.#commands.disconnect(true);
    this.resubscribe();
  }

  /**
   * Reconnects the pub/sub socket. That socket sends no requests, so it cannot detect by itself
   * that it is dead.
   */
  resubscribe(): void {
    if (this.#messages.status === 'ready') this.#messages.disconnect(true);
  }

  close(): void {
    this.#subscribers.clear();
    this.#commands.disconnect();
    this.#messages.disconnect();
  }

  /** Returns a section of INFO, or an empty string if the command fails. */
  #info(section: string): Promise<string> {
    return this.#commands.info(section).catch(() => '');
  }

  #failure(error?: unknown): BackdialError {
    const closed = new Error('Connection is closed');
    // READONLY is a real answer from Redis, although it also makes the client close the socket.
    const answered = this.ready || messageOf(error).startsWith('READONLY');
    return redisFailure(this.address, answered ? error : (this.#socketError ?? closed));
  }
}
