const AWS_HOST = /(^|\.)(amazonaws\.com(\.cn)?|api\.aws|on\.aws)\.?$/i

type Lookup = (hostname: string, ...rest: never[]) => unknown

/**
 * A `dns.lookup` that does not resolve AWS's hosts. The environment redirects every SDK client,
 * but not one with its own endpoint, nor SQS when it is given a real queue's URL.
 */
export function refusingAws<Original extends Lookup>(lookup: Original): Original {
  return new Proxy(lookup, {
    apply(target, receiver, args: unknown[]) {
      const [hostname] = args
      const callback = args.at(-1)
      if (!AWS_HOST.test(String(hostname)) || typeof callback !== 'function') {
        return Reflect.apply(target, receiver, args)
      }
      const message =
        `A local run does not call ${hostname}. ` +
        'Take queue URLs and endpoints from the environment.'
      process.nextTick(callback, Object.assign(new Error(message), { code: 'AWS_HOST_REFUSED' }))
    },
  })
}
