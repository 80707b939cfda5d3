import { type Batch, notify } from './batch.ts'
import type { Budget } from './budget.ts'
import { type Delivery, type Result, unfinished } from './delivery.ts'
import { runRecord } from './run-record.ts'
import { Semaphore } from './semaphore.ts'
import type { Prepare, Steps } from './steps.ts'

export interface BatchOptions {
  budget: Budget
  steps: Steps
  prepare: Prepare
  scope: string
  concurrency: number
}

/** A lane that waits takes kilobytes, so a batch of many keys opens the rest as these end. */
const OPEN_LANES = 1024

/** Gives every delivery its result. A lane stops at its first unfinished record. */
export async function runBatch(
  deliveries: readonly Delivery[],
  { concurrency, ...options }: BatchOptions,
): Promise<void> {
  const batch: Batch = {
    ...options,
    slots: new Semaphore(concurrency),
    window: new Semaphore(2 * concurrency),
    aloneLeft: 2 * concurrency,
  }
  const lanes = Map.groupBy(deliveries, (delivery) => delivery.lane)
  const unopened = lanes.values()
  const runLanes = async () => {
    for (const lane of unopened) await runLane(lane, batch)
  }
  const length = Math.min(lanes.size, Math.max(OPEN_LANES, 4 * concurrency))
  await Promise.all(Array.from({ length }, runLanes))
  await batch.steps.ledger?.close()
}

async function runLane(lane: readonly Delivery[], batch: Batch): Promise<void> {
  const { hooks, ledger } = batch.steps
  let blocked: Result | undefined
  for (const delivery of lane) {
    const result: Result = blocked ?? (await runRecord(delivery, batch))
    delivery.result = result
    if (result.outcome === 'unfinished') {
      ledger?.abandon(delivery, result.reason === 'deadline' && delivery.hasRun)
      const affectsAll = result.reason === 'deadline' || result.reason === 'circuitOpen'
      blocked ??= unfinished(affectsAll ? result.reason : 'blocked')
    }
    if (hooks.length > 0) notify(hooks, (hook) => hook.onOutcome?.(delivery, result))
  }
}
