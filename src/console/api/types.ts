import type { AgentDetails } from '../../control/schemas.js';

export type { ErrorBody } from '../../base/errors.js';
export type { AgentDetails, FleetEvent, TokenInfo, TokenRequest } from '../../control/schemas.js';

export type Device = Omit<AgentDetails, 'commands' | 'services' | 'folders'>;
export type Service = NonNullable<AgentDetails['services']>[number];
export type Command = NonNullable<AgentDetails['commands']>[number];
