import { App } from 'aws-cdk-lib'
import { addReferenceStacks } from './stacks.ts'

addReferenceStacks(new App())
