/** A deployed consumer: its mapping, its middleware's options and its part of the run. */
export interface Consumer {
  /** Also its topic and its scope. */
  name: string
  /**
   * What the mapping delivers after a failure. AWS's wording allows two readings of a partial
   * response, and does not say that newer records wait for the retry.
   */
  retries: 'wholeBatch' | 'listed' | 'fromLowestListed' | 'listedAfterNewer'
  concurrency: number
  hasBusinessKeys: boolean
  isFifo: boolean
  /** Without it the queue carries only replayed dead letters. */
  offload?: { atDeadline: boolean; slowRetries: number }
  /** How its records that kill the function do it. */
  killers: Killer[]
  /** Its share of the records. */
  share: number
}

export type Killer = 'dies' | 'blocks' | 'neverEnds'

export const CONSUMERS: Consumer[] = [
  {
    name: 'on-demand',
    retries: 'wholeBatch',
    concurrency: 10,
    hasBusinessKeys: false,
    isFifo: true,
    offload: { atDeadline: false, slowRetries: 2 },
    killers: ['dies', 'neverEnds'],
    share: 0.2,
  },
  {
    name: 'business-keys',
    retries: 'wholeBatch',
    concurrency: 10,
    hasBusinessKeys: true,
    isFifo: true,
    offload: { atDeadline: true, slowRetries: 1 },
    killers: [],
    share: 0.12,
  },
  {
    name: 'standard-queue',
    retries: 'wholeBatch',
    concurrency: 10,
    hasBusinessKeys: false,
    isFifo: false,
    offload: { atDeadline: true, slowRetries: 1 },
    killers: [],
    share: 0.15,
  },
  {
    name: 'partial-listed',
    retries: 'listed',
    concurrency: 5,
    hasBusinessKeys: false,
    isFifo: true,
    offload: { atDeadline: true, slowRetries: 2 },
    killers: [],
    share: 0.16,
  },
  {
    name: 'partial-lowest',
    retries: 'fromLowestListed',
    concurrency: 20,
    hasBusinessKeys: false,
    isFifo: true,
    killers: ['blocks', 'dies'],
    share: 0.22,
  },
  {
    name: 'partial-newer',
    retries: 'listedAfterNewer',
    concurrency: 10,
    hasBusinessKeys: false,
    isFifo: true,
    offload: { atDeadline: false, slowRetries: 0 },
    killers: [],
    share: 0.15,
  },
]

export const queueNames = ({ name, isFifo }: Consumer) => ({
  offload: `${name}-offload${isFifo ? '.fifo' : ''}`,
  deadLetter: `${name}-dead-letters`,
})

/** Far below SQS's own limit, so that a record that needs S3 is cheap to move. */
export const MAX_MESSAGE_BYTES = 16_384
export const RESERVE_MS = 500
