import * as fc from 'fast-check'
import { expect, test } from 'vitest'
import {
  idleInvocations,
  lateInvocations,
  lostRecords,
  overlappingRecords,
  reorderedRecords,
  unexplainedRepeats,
} from '../support/guarantees.ts'
import { scenarios, simulate } from './simulate.ts'

const runs = {
  seed: Number(process.env.SEED ?? 20_261_221),
  numRuns: Number(process.env.RUNS ?? 120),
}

const check = (overrides, assert) =>
  fc.assert(
    fc.asyncProperty(scenarios(overrides), async (scenario) =>
      assert(await simulate(scenario), scenario),
    ),
    { ...runs, endOnFailure: true },
  )

test('under faults, nothing is lost, reordered, late or repeated without cause', () =>
  check({}, (run, { concurrency }) => {
    expect(run.left).toBe(0)
    expect(run.lostWhenAcknowledged).toEqual([])
    expect(lostRecords(run)).toEqual([])
    expect(reorderedRecords(run.effects, run.mayBeOutOfOrder)).toEqual([])
    expect(lateInvocations(run.invocations.filter(({ wasKilled }) => !wasKilled))).toEqual([])
    const hadFault = (id) => run.invocations[id].hadFault
    expect(unexplainedRepeats(run.effects, { hadFault, maxPerFault: 2 * concurrency })).toEqual([])
  }))

test('overlapping invocations alone repeat nothing and never run a key twice at once', () =>
  check({ faultRate: 0, killRate: 0, overlapRate: 0.7, fifo: true, atDeadline: false }, (run) => {
    expect(run.left).toBe(0)
    expect(overlappingRecords(run.handlerRuns)).toEqual([])
    expect(reorderedRecords(run.effects, run.mayBeOutOfOrder)).toEqual([])
    expect(unexplainedRepeats(run.effects)).toEqual([])
  }))

test('every invocation without a fault finishes a record, however long the batch', () =>
  check({ faultRate: 0, killRate: 0, overlapRate: 0, breaker: false, slowRetries: 0 }, (run) => {
    const progress = run.invocations.map(({ outcomes }) => ({
      finished: outcomes.processed + outcomes.offloaded + outcomes.deadLettered,
      unfinished: outcomes.unfinished,
    }))
    expect(run.left).toBe(0)
    expect(idleInvocations(progress)).toEqual([])
  }))

test('a business key takes effect once, whichever partition or queue its records are in', () =>
  check({ businessKeys: true, faultRate: 0, killRate: 0, atDeadline: false }, (run) => {
    const byOrder = run.effects.map((effect) => ({ ...effect, id: effect.order }))
    expect(lostRecords(run)).toEqual([])
    expect(unexplainedRepeats(byOrder)).toEqual([])
  }))
