import { type App, Validations } from 'aws-cdk-lib'
import { AwsSolutionsChecks } from 'cdk-nag'
import { ClusterStack } from './cluster-stack.ts'
import { namesCluster, readContext } from './context.ts'
import { OrdersStack } from './orders-stack.ts'

/** The application on the cluster that the context names, or else on one of its own. */
export function addReferenceStacks(app: App): { orders: OrdersStack; own?: ClusterStack } {
  Validations.of(app).addPlugins(new AwsSolutionsChecks(app))
  const context = readContext(app)
  const { topic = 'orders', outputTopic = `${topic}-enriched` } = context
  const own = namesCluster(context)
    ? undefined
    : new ClusterStack(app, 'KafkaLambdaKitCluster', { topics: [topic, outputTopic] })
  const orders = new OrdersStack(app, 'KafkaLambdaKit', {
    context,
    topic,
    outputTopic,
    cluster: own?.cluster,
  })
  // The whole stack, so that topics and endpoints exist before any mapping.
  if (own) orders.addStackDependency(own)
  return { orders, own }
}
