"""Which of S3's operations a request is, by the name that the API reference gives it."""

from emulator.http.s3.call import Call

_VERBS = {"GET": "Get", "PUT": "Put", "DELETE": "Delete", "HEAD": "Head", "POST": "Post"}
#: The operations, by their method, what their path names, and the query parameter that tells them
#: apart.
_NAMES = {
    ("GET", "Service", ""): "ListBuckets",
    ("PUT", "Bucket", ""): "CreateBucket",
    ("GET", "Bucket", ""): "ListObjects",
    ("GET", "Bucket", "list-type"): "ListObjectsV2",
    ("GET", "Bucket", "versions"): "ListObjectVersions",
    ("GET", "Bucket", "uploads"): "ListMultipartUploads",
    ("GET", "Bucket", "session"): "CreateSession",
    ("GET", "Bucket", "object-lock"): "GetObjectLockConfiguration",
    ("PUT", "Bucket", "object-lock"): "PutObjectLockConfiguration",
    ("POST", "Bucket", ""): "PostObject",
    ("POST", "Bucket", "delete"): "DeleteObjects",
    ("DELETE", "Bucket", "lifecycle"): "DeleteBucketLifecycle",
    ("POST", "Object", "uploads"): "CreateMultipartUpload",
    ("PUT", "Object", "uploadId"): "UploadPart",
    ("GET", "Object", "uploadId"): "ListParts",
    ("POST", "Object", "uploadId"): "CompleteMultipartUpload",
    ("DELETE", "Object", "uploadId"): "AbortMultipartUpload",
    ("POST", "Object", "restore"): "RestoreObject",
    ("POST", "Object", "select"): "SelectObjectContent",
    ("PUT", "Object", "renameObject"): "RenameObject",
}
_COPIES = {"PutObject": "CopyObject", "UploadPart": "UploadPartCopy"}
#: The names of these operations follow a pattern, as in GetBucketCors.
_OF_BUCKETS_OR_OBJECTS = (
    "acl attributes cors encryption legal-hold location logging ownershipControls policy "
    "policyStatus replication requestPayment retention tagging torrent versioning website"
).split()
_CONFIGURATIONS = (
    "accelerate analytics intelligent-tiering inventory lifecycle metrics notification"
).split()
_SUBRESOURCES = {
    *_OF_BUCKETS_OR_OBJECTS,
    *_CONFIGURATIONS,
    "publicAccessBlock",
    *(parameter for _, _, parameter in _NAMES if parameter),
}


def subresource(call: Call) -> str:
    return next((name for name in call.query if name in _SUBRESOURCES), "")


def operation(call: Call) -> str:
    method, parameter = call.request.method, subresource(call)
    level = "Object" if call.key else "Bucket" if call.bucket else "Service"
    name = _NAMES.get((method, level, parameter)) or "".join(
        [
            _VERBS.get(method, method.title()),
            level * (parameter != "publicAccessBlock"),
            *(word[:1].upper() + word[1:] for word in parameter.split("-")),
            "Configuration" * (parameter in _CONFIGURATIONS),
        ]
    )
    return _COPIES.get(name, name) if "x-amz-copy-source" in call.headers else name
