import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { call } from '../api/commands.js';
import type { AgentDetails, Command, Device } from '../api/types.js';
import { AnswerView, type Shown, showAnswer } from '../results/answer-view.js';
import { InvocationFields, invocationIn } from '../results/invocation.js';
import { Outcome, RunButtons } from '../results/outcome.js';
import { useSession } from '../state/session.js';
import { useTask } from '../state/task.js';
import { excerpt, visible } from '../text/visible.js';
import { Field, type Fields, Form } from '../ui/form.js';
import { Empty } from '../ui/notices.js';

function Runner({ device, commands }: { device: Device; commands: Command[] }): VNode {
  const { api } = useSession();
  const task = useTask<Shown>();
  const [chosen, setChosen] = useState<string>();
  const [ran, setRan] = useState('');
  const command = commands.find(({ name }) => name === chosen) ?? commands[0];
  const name = command?.name ?? '';
  const run = (field: Fields): void => {
    setRan(name);
    task.run(async ({ signal, show }) => {
      const answer = await call(api, device.id, invocationIn(name, field), signal);
      await showAnswer(answer, show);
    });
  };
  return (
    <>
      <Form class="invocation" onSubmit={run}>
        <Field label="Command">
          {(tie) => (
            <select {...tie} value={name} onChange={(e) => setChosen(e.currentTarget.value)}>
              {commands.map((each) => (
                <option key={each.name} value={each.name}>
                  {excerpt(each.name, 100)}
                  {each.streaming && ' (stream)'}
                </option>
              ))}
            </select>
          )}
        </Field>
        <InvocationFields command={command} />
        <RunButtons task={task} label="Run" disabled={!device.online} />
      </Form>
      {command?.description && <small>{excerpt(command.description, 1000)}</small>}
      <Outcome task={task} title={visible(ran)}>
        <AnswerView shown={task.output} name={`${device.id}-${ran}`} />
      </Outcome>
    </>
  );
}

export function CommandCard(props: { device: Device; details?: AgentDetails }): VNode {
  const { device, details } = props;
  const { rights } = useSession();
  const offered = details?.commands;
  const allowed = offered?.filter(({ name }) => rights.mayCall(name)) ?? [];
  const body = (): VNode => {
    if (allowed.length > 0) return <Runner device={device} commands={allowed} />;
    if (offered?.length) {
      const names = offered.map(({ name }) => name).join(', ');
      return <Empty title="This token may run none of them">{excerpt(names, 1000)}</Empty>;
    }
    if (offered) {
      return (
        <Empty title="This device offers no commands">
          <code>backdial agent … --command &apos;uptime=uptime -p&apos;</code>
        </Empty>
      );
    }
    if (!device.online) return <Empty title="Offline">Its commands appear when it connects.</Empty>;
    return <Empty title={details ? 'The device does not list its commands' : 'Asking…'} />;
  };
  return (
    <section class="card" aria-label="Commands">
      <h2>Commands</h2>
      {body()}
    </section>
  );
}
