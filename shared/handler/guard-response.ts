import { KitError } from '../errors/kit-error.ts'
import type { BatchResponse } from '../sources/source.ts'

/** How far `eachRecord` got in this invocation. */
export interface Progress {
  state: 'idle' | 'running' | 'returned' | 'threw'
  /** The response, if it lists unfinished records. */
  failures?: BatchResponse
  /** Stands for the last batch of a poller, which may run many under one `middy()`. */
  polled?: object
}

/**
 * Any normal return commits the batch. Middy rethrows an error only while `request.response` is
 * undefined, so that property is made to stay undefined, whatever other middleware assigns, until
 * every record is accounted for. In the same way a list of failures cannot be replaced.
 */
export function guardResponse(
  request: { response: unknown; error: unknown },
  progress: Progress,
): void {
  let { response, error } = request
  let hasFailed = error !== undefined && error !== null
  Object.defineProperties(request, {
    error: {
      get: () => error,
      set(value: unknown) {
        hasFailed = true
        error = value ?? error
      },
    },
    response: {
      get() {
        if (!hasFailed) return progress.failures ?? response
        return progress.state === 'returned' && !progress.failures ? response : undefined
      },
      set(value: unknown) {
        response = value
        // Middy also assigns undefined on its way to reporting its own timeout.
        if (!hasFailed && value !== undefined) refuseIfRunning(progress)
      },
    },
  })
}

export function refuseIfRunning({ state }: Progress): void {
  if (state !== 'running') return
  throw new KitError(
    'RETURNED_EARLY',
    "Middy's timeoutEarlyResponse returned while records were unfinished, which would commit " +
      'them. Remove that option and use deadline().',
  )
}
