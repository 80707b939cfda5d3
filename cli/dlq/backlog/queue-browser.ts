import {
  type BatchResultErrorEntry,
  ChangeMessageVisibilityBatchCommand,
  DeleteMessageBatchCommand,
  ReceiveMessageCommand,
  type SQSClient,
} from '@aws-sdk/client-sqs'
import { KitError } from '../../../shared/errors/kit-error.ts'
import { queueRequests } from '../connect.ts'
import { inParallel } from '../in-parallel.ts'

const ENTRIES_PER_CALL = 10
const CALLS_AT_ONCE = 32

export interface Received {
  readonly id: string
  readonly receipt: string
  readonly body: string
  /** When SQS took it, by SQS's clock. */
  readonly sentAt: number | undefined
}

/** The receipts for which a request failed, each with its error. */
export type Failures = Map<string, unknown>

export type QueueBrowser = ReturnType<typeof queueBrowser>

interface Entry {
  Id: string
  ReceiptHandle: string
}

type BatchCall = (
  entries: Entry[],
  abortSignal: AbortSignal,
) => Promise<{ Successful?: { Id?: string }[]; Failed?: BatchResultErrorEntry[] }>

/** The requests that reading a dead-letter queue takes. */
export function queueBrowser(sqs: SQSClient, QueueUrl: string) {
  const requests = queueRequests(QueueUrl)

  async function inBatches(receipts: string[], call: BatchCall): Promise<Failures> {
    const failures: Failures = new Map()
    const batches = Map.groupBy(receipts, (_, index) => Math.floor(index / ENTRIES_PER_CALL))
    await inParallel(batches.values(), CALLS_AT_ONCE, async (batch) => {
      let left = batch.map((ReceiptHandle, index) => ({ Id: String(index), ReceiptHandle }))
      const attempt = async (signal: AbortSignal) => {
        const { Successful = [], Failed = [] } = await call(left, signal)
        left = left.filter(({ Id, ReceiptHandle }) => {
          const failure = Failed.find((entry) => entry.Id === Id)
          if (failure?.SenderFault) failures.set(ReceiptHandle, refusal(failure))
          return !failure?.SenderFault && !Successful.some((entry) => entry.Id === Id)
        })
        if (left.length > 0) throw refusal(Failed.find((entry) => !entry.SenderFault))
      }
      await requests.make(attempt).catch((error: unknown) => {
        for (const { ReceiptHandle } of left) failures.set(ReceiptHandle, error)
      })
    })
    return failures
  }

  return {
    async receive(VisibilityTimeout: number): Promise<Received[]> {
      const command = new ReceiveMessageCommand({
        QueueUrl,
        VisibilityTimeout,
        MaxNumberOfMessages: ENTRIES_PER_CALL,
        // A short poll asks only some of SQS's servers.
        WaitTimeSeconds: 1,
        MessageSystemAttributeNames: ['SentTimestamp'],
      })
      const { Messages = [] } = await requests.make((abortSignal) =>
        sqs.send(command, { abortSignal }),
      )
      return Messages.map(({ MessageId = '', ReceiptHandle = '', Body = '', Attributes }) => ({
        id: detach(MessageId),
        receipt: detach(ReceiptHandle),
        body: Body,
        sentAt: Number(Attributes?.SentTimestamp) || undefined,
      }))
    },

    hide: (receipts: string[], VisibilityTimeout: number) =>
      inBatches(receipts, (entries, abortSignal) => {
        const Entries = entries.map((entry) => ({ ...entry, VisibilityTimeout }))
        const command = new ChangeMessageVisibilityBatchCommand({ QueueUrl, Entries })
        return sqs.send(command, { abortSignal })
      }),

    delete: (receipts: string[]) =>
      inBatches(receipts, (Entries, abortSignal) =>
        sqs.send(new DeleteMessageBatchCommand({ QueueUrl, Entries }), { abortSignal }),
      ),
  }
}

// A string that a parser cut from a response can keep all of it, payloads too, in memory.
const detach = (text: string) => Buffer.from(text).toString()

const refusal = (failure: BatchResultErrorEntry | undefined) =>
  new KitError('QUEUE_FAILED', `SQS answered ${failure?.Code ?? 'NotAcknowledged'}`)
