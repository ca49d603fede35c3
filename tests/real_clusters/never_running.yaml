# Keeps every Dask cluster in the phase "Pending", where a race in the operator may leave it.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata: { name: never-running }
spec:
  matchConstraints:
    resourceRules:
      - apiGroups: [kubernetes.dask.org]
        apiVersions: [v1]
        operations: [UPDATE]
        resources: [daskclusters]
  validations:
    - expression: "object.?status.?phase.orValue('') != 'Running'"
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata: { name: never-running }
spec: { policyName: never-running, validationActions: [Deny] }
