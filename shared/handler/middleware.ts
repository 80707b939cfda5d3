import { KitError } from '../errors/kit-error.ts'
import { isKafkaEvent } from '../sources/kafka-event.ts'
import { guardResponse, type Progress, refuseIfRunning } from './guard-response.ts'
import type { Registry } from './registry.ts'
import { extendContext, type LambdaContext } from './runtime.ts'

/** The part of middy's request that the package uses. */
export interface MiddyRequest {
  event: unknown
  context: LambdaContext
  response: unknown
  error: unknown
}

/** A middy middleware. */
export interface Middleware {
  before(request: MiddyRequest): void
  after(request: MiddyRequest): void
  onError(request: MiddyRequest): void
}

/** What the middleware and `eachRecord` share during one invocation. */
export interface Session {
  readonly request: MiddyRequest
  readonly registry: Registry
  readonly progress: Progress
}

const SESSION = Symbol.for('kafka-lambda-kit.session')

export const sessionOf = (context: LambdaContext | undefined): Session | undefined =>
  context && Reflect.get(context, SESSION)

function join(request: MiddyRequest): Session {
  const existing = sessionOf(request.context)
  if (existing?.request === request) return existing
  const session: Session = { request, registry: { extensions: [] }, progress: { state: 'idle' } }
  request.context = extendContext(request.context, { [SESSION]: session })
  guardResponse(request, session.progress)
  return session
}

/** Middy has no hook around the handler, so a middleware only says what it wants done. */
function middleware(register: (registry: Registry) => void): Middleware {
  return {
    before(request) {
      const outer = sessionOf(request.context)
      const session = join(request)
      if (outer && outer !== session && outer.progress.state === 'idle') {
        throw new KitError(
          'MIDDLEWARE_NOT_APPLIED',
          'The middleware of an outer middy() would have no effect. Put it all on the inner one.',
        )
      }
      register(session.registry)
    },
    after(request) {
      const { progress } = join(request)
      refuseIfRunning(progress)
      if (progress.state !== 'idle' || !isKafkaEvent(request.event)) return
      throw new KitError(
        'MIDDLEWARE_NOT_APPLIED',
        'The middleware had no effect. Pass eachRecord(...) to middy(), or call it with the ' +
          'context that middy passes.',
      )
    },
    // Guards the response also when an earlier middleware threw before ours ran.
    onError: (request) => void join(request),
  }
}

type Slot = Exclude<keyof Registry, 'extensions'>

/** A middleware of which a handler can have one. */
export function step<Name extends Slot>(name: Name, value: Registry[Name]): Middleware {
  return middleware((registry) => {
    if (registry[name]) {
      throw new KitError('DUPLICATE_MIDDLEWARE', `${name}() is used twice. Remove one of them.`)
    }
    registry[name] = value
  })
}

/** A middleware that watches or wraps records. */
export function extension(open: Registry['extensions'][number]): Middleware {
  return middleware((registry) => void registry.extensions.push(open))
}
