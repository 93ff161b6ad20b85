// The two WebSocket subprotocols. The server implements graphql-transport-ws. Messages of the older
// graphql-ws are translated to and from it one at a time, without any state.
import { type Message, MessageType, validateMessage } from 'graphql-ws';
import { BackdialError, messageOf } from '../../../base/errors.js';
import { isObject } from '../../../base/options.js';
import { quote } from '../../../base/text.js';
import { MAX_OPERATION_ID } from '../plan/planner.js';

export interface Dialect {
  /** Translates a client's message. Throws PROTOCOL_ERROR if it is invalid. */
  read(message: unknown): Message[] | 'goodbye';
  /** Translates an outgoing graphql-transport-ws message into this subprotocol. */
  write(text: string): string[];
  /** Builds the message to send before the socket is closed because of an error. */
  errorMessage?(error: BackdialError): string;
  /** A keepalive message, for clients that expect one in addition to WebSocket pings. */
  keepAlive?: string;
}

const SERVER_ONLY: readonly MessageType[] = [
  MessageType.ConnectionAck,
  MessageType.Next,
  MessageType.Error,
];

function violation(reason: string): BackdialError {
  return new BackdialError('PROTOCOL_ERROR', reason);
}

function checked(value: unknown): Message {
  let message: Message;
  try {
    message = validateMessage(value);
  } catch (error) {
    throw violation(messageOf(error));
  }
  if (SERVER_ONLY.includes(message.type)) throw violation(`a client cannot send ${message.type}`);
  const { id = '' } = message as { id?: unknown };
  if (typeof id === 'string' && id.length > MAX_OPERATION_ID) {
    throw violation(`an operation's id is over ${MAX_OPERATION_ID} characters`);
  }
  return message;
}

export const CURRENT: Dialect = {
  read: (message) => [checked(message)],
  write: (text) => [text],
};

const KEEP_ALIVE = JSON.stringify({ type: 'ka' });

/** Encodes an id as JSON. Older clients may use a number as an id, and expect a number back. */
function wrapId(id: unknown): string {
  if (typeof id === 'string' || Number.isFinite(id)) return JSON.stringify(id);
  throw violation('start and stop need an id');
}

export const LEGACY: Dialect = {
  read(message) {
    const { type, id, payload } = isObject(message) ? message : {};
    const stop = (): Message => checked({ type: MessageType.Complete, id: wrapId(id) });
    switch (type) {
      case 'connection_init':
        return [checked({ type, payload })];
      case 'start':
        // `start` replaces any running operation with the same id.
        return [stop(), checked({ type: MessageType.Subscribe, id: wrapId(id), payload })];
      case 'stop':
        return [stop()];
      case 'connection_terminate':
        return 'goodbye';
      default:
        throw violation(typeof type === 'string' ? `unknown type ${quote(type)}` : 'no type');
    }
  },

  write(text) {
    const message = JSON.parse(text) as Message;
    const about = (type: string, id: string, payload?: unknown): string[] => [
      JSON.stringify({ type, id: JSON.parse(id) as unknown, payload }),
    ];
    switch (message.type) {
      case MessageType.ConnectionAck:
        return [text, KEEP_ALIVE];
      case MessageType.Next:
        return about('data', message.id, message.payload);
      case MessageType.Error:
        return about('error', message.id, message.payload[0]);
      case MessageType.Complete:
        return about('complete', message.id);
      default:
        return [];
    }
  },

  errorMessage: ({ message, code }) =>
    JSON.stringify({ type: 'connection_error', payload: { message, extensions: { code } } }),
  keepAlive: KEEP_ALIVE,
};

/** The dialects by subprotocol name, in order of preference. */
export const DIALECTS: ReadonlyMap<string, Dialect> = new Map([
  ['graphql-transport-ws', CURRENT],
  ['graphql-ws', LEGACY],
]);
