import type { FlagValues, Session } from '../command/command.ts'
import { flag, usageError } from '../command/flags.ts'
import { CONNECTION_FLAGS, connectionFromFlags } from '../kafka/connection-flags.ts'
import { safeText } from '../terminal/safe-text.ts'
import type { RecordSource } from './file-source.ts'

export const BROKER_FLAGS = {
  ...CONNECTION_FLAGS,
  // Never from the environment: a run reads a real topic only when it is told to.
  brokers: flag.text('HOST:PORT', 'Read --topic from these brokers instead of a file'),
  group: flag.text('ID', 'Join this group and move its offsets (default: a throwaway group)'),
  from: flag.text('WHERE', 'Where a new group starts: earliest (default), latest or a time'),
  follow: flag.boolean('Wait for more at the end of the topic, as --from latest does'),
}

export async function openBroker(
  flags: FlagValues<typeof BROKER_FLAGS> & { topic: string | undefined },
  { terminal, signal }: Session,
): Promise<RecordSource> {
  const { topic, group, from, follow } = flags
  if (!topic) throw usageError('--brokers needs --topic NAME.')
  const connection = await connectionFromFlags(flags, signal)
  const { openBrokerFeed } = await import('../kafka/broker-feed.ts')
  const feed = await openBrokerFeed({
    connection,
    topic,
    groupId: group,
    startingPosition: from,
    follow: follow || undefined,
    warn: (message) => terminal.note(message),
  })
  const kind = group ? 'group' : 'throwaway group'
  return { feed, description: `the topic ${topic} as the ${kind} ${safeText(feed.groupId)}` }
}
