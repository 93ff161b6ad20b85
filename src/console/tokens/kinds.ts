import type { TokenInfo } from '../api/types.js';

/** The kinds that the tokens page creates. A share is made on its device's page. */
export type Kind = Exclude<TokenInfo['kind'], 'share'>;

export const KINDS: Record<Kind, { label: string; purpose: string }> = {
  agent: { label: 'Device', purpose: 'Lets one device connect, under one id.' },
  enroll: {
    label: 'Enrolment',
    purpose: 'Shared by many new devices. Each trades it for a credential of its own.',
  },
  operator: {
    label: 'Operator',
    purpose: 'For a person or a program that works with devices. It can be limited.',
  },
  admin: { label: 'Admin', purpose: 'May do everything, and manage tokens.' },
};

export function labelOf(kind: TokenInfo['kind']): string {
  return kind === 'share' ? 'Share' : KINDS[kind].label;
}
