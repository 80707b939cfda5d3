import { describeError } from '../../shared/errors/describe-error.ts'
import { isKitError } from '../../shared/errors/kit-error.ts'

/** An error in words, with those of the service behind it, which name a missing permission. */
export function explain(error: unknown): string {
  const { name, message = name } = describeError(error)
  const cause = error instanceof Error ? error.cause : undefined
  const detail = isKitError(cause) ? undefined : describeError(cause).message
  return detail && !message.includes(detail) ? `${message} (${detail})` : message
}
