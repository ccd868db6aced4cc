"""As much of path-style S3 as boto3 and the AWS CLI need."""
