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
  /** A connection was made anew, so messages may have been lost, and data too. */
  reconnected(): void;
}

/** Two sockets to Redis, for commands and for messages. Every failure is UNAVAILABLE. */
export class Connection {
  readonly address: RedisAddress;
  readonly #commands: Redis;
  readonly #messages: Redis;
  readonly #subscribers = new Map<string, Subscriber>();
  /** What last went wrong with a socket. The client's own errors say only that it is closed. */
  #trouble: unknown;
  #onReplica = false;

  private constructor(address: RedisAddress, commands: Redis, messages: Redis) {
    this.address = address;
    this.#commands = commands;
    this.#messages = messages;
    const reconnected = (): void => {
      for (const subscriber of this.#subscribers.values()) subscriber.reconnected();
    };
    for (const client of [commands, messages]) {
      client.on('error', (error) => (this.#trouble = error));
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

  /** The first connection must succeed. From then on, it reconnects by itself. */
  static async open(settings: RedisSettings): Promise<Connection> {
    // Loaded here, so that agents and single servers do not pay for it.
    const { createClient } = await import('./client.js');
    const clients = [createClient(settings), createClient(settings)] as const;
    const connection = new Connection(settings.address, ...clients);
    try {
      await Promise.all(clients.map((client) => client.connect()));
    } catch (error) {
      connection.#trouble ??= error;
    }
    const mode = /^redis_mode:(cluster|sentinel)/m.exec(await connection.#info('server'))?.[1];
    if (mode) connection.#trouble = NOT_A_PRIMARY[mode as 'cluster' | 'sentinel'];
    // A database that cannot be selected is only reported, and the client goes on in another.
    if (connection.#trouble === undefined) return connection;
    connection.close();
    throw redisFailure(settings.address, connection.#trouble);
  }

  get ready(): boolean {
    return this.#commands.status === 'ready';
  }

  key(name: string): string {
    return this.address.prefix + name;
  }

  /** Channels are common to all the databases of a server, so the name must tell them apart. */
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

  /** The script's one key is the hash `name`, and its first argument that hash's channel. */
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
   * After a failover, these sockets may lead to a replica, which answers reads with old data. Then
   * they are replaced, and every command fails until this has found a primary again.
   */
  async checkRole(): Promise<void> {
    const info = await this.#info('replication');
    if (info) this.#onReplica = /^role:slave/m.test(info);
    if (!info || !this.#onReplica) return;
    this.#commands.disconnect(true);
    this.resubscribe();
  }

  /** Replaces the socket for messages. It asks for nothing, so it cannot tell that it is dead. */
  resubscribe(): void {
    if (this.#messages.status === 'ready') this.#messages.disconnect(true);
  }

  close(): void {
    this.#subscribers.clear();
    this.#commands.disconnect();
    this.#messages.disconnect();
  }

  /** Empty if Redis does not say. */
  #info(section: string): Promise<string> {
    return this.#commands.info(section).catch(() => '');
  }

  #failure(error?: unknown): BackdialError {
    const closed = new Error('Connection is closed');
    // READONLY also closes the socket.
    const answered = this.ready || messageOf(error).startsWith('READONLY');
    return redisFailure(this.address, answered ? error : (this.#trouble ?? closed));
  }
}
