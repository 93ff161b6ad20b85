import { useEffect, useState } from 'preact/hooks';
import { devicePath } from '../api/api.js';
import type { AgentDetails, Device } from '../api/types.js';
import { pause } from './pause.js';
import { useSession } from './session.js';

const RETRY = 3000;

/**
 * Fetches what a device offers, each time that it connects. The last answer is kept while the
 * device is offline.
 */
export function useDetails(device: Device | undefined): AgentDetails | undefined {
  const { api } = useSession();
  const [details, setDetails] = useState<AgentDetails>();
  useEffect(() => {
    if (!device?.online) return;
    const cancel = new AbortController();
    const { signal } = cancel;
    const ask = async (): Promise<void> => {
      do {
        const answer = await api
          .json<AgentDetails>('GET', devicePath(device.id), { signal })
          .catch(() => undefined);
        if (!answer || signal.aborted) continue;
        setDetails((last) => (last?.id === answer.id && !answer.commands ? last : answer));
        if (answer.commands) return;
      } while (await pause(RETRY, signal));
    };
    void ask();
    return () => cancel.abort();
  }, [api, device?.id, device?.online, device?.connectedAt]);
  return details?.id === device?.id ? details : undefined;
}
