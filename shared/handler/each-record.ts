import { KitError } from '../errors/kit-error.ts'
import { checkOptions } from '../settings/check-options.ts'
import { CODEC_RULES, type Codecs, type RecordHandler, taskMaker } from './decode-record.ts'
import {
  BATCH_RULES,
  type BatchHandler,
  type BatchOptions,
  lambdaHandler,
} from './lambda-handler.ts'

export interface EachRecordOptions<Value = unknown, Key = Buffer | null>
  extends BatchOptions,
    Codecs<Value, Key> {}

/** Turns the code for one record into a Lambda handler for Kafka and SQS batches. */
export function eachRecord<Value = unknown, Key = Buffer | null>(
  options: EachRecordOptions<Value, Key>,
  handler: RecordHandler<NoInfer<Value>, NoInfer<Key>>,
): BatchHandler {
  checkHandler('eachRecord', handler)
  checkOptions('eachRecord', options, { ...CODEC_RULES, ...BATCH_RULES })
  return lambdaHandler(options, taskMaker(options, handler))
}

export function checkHandler(owner: string, handler: unknown): void {
  if (typeof handler === 'function') return
  throw new KitError(
    'MISSING_OPTION',
    `${owner}() takes options and then a handler: ${owner}({}, async (record) => { ... }).`,
  )
}
