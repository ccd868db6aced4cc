"""The parts of Ceph's outputs that mdsq uses, under Ceph's own names."""

from typing import Annotated

from pydantic import AliasChoices, Field

from emulator.importing.documents import Shape

Weight = Annotated[float, Field(ge=0, lt=2**40)]


class Pool(Shape):
    id: int = Field(validation_alias=AliasChoices("pool", "pool_id"))
    pool_name: str
    type: int
    size: Annotated[int, Field(ge=1, le=255)]
    min_size: int
    crush_rule: int
    pg_num: Annotated[int, Field(ge=1)]
    erasure_code_profile: str = ""
    fast_read: bool = False

    @property
    def is_replicated(self) -> bool:
        return self.type == 1


class Pools(Shape):
    pools: list[Pool]


class Profile(Shape):
    plugin: str = "jerasure"
    k: int | None = None
    m: int | None = None
    root: str = Field("default", alias="crush-root")
    device_class: str = Field("", alias="crush-device-class")
    failure_domain: str = Field("host", alias="crush-failure-domain")


class OsdState(Shape):
    osd: int
    up: bool
    #: The reweight, which is 0 for an OSD that is out.
    weight: Weight


class OsdMap(Pools):
    osds: list[OsdState]
    require_osd_release: str = ""
    erasure_code_profiles: dict[str, Profile] = Field(default_factory=dict)


class TreeNode(Shape):
    id: int
    name: str
    type: str
    children: list[int] = Field(default_factory=list)
    device_class: str = ""
    crush_weight: Weight = 0
    #: A bucket's is -1.
    reweight: float = 1
    status: str = "up"


class Tree(Shape):
    nodes: list[TreeNode]


class Device(Shape):
    id: int
    device_class: str = Field("", alias="class")


class Item(Shape):
    id: int
    #: In 65,536ths.
    weight: Weight


class Bucket(Shape):
    id: int
    name: str
    type_name: str
    items: list[Item]


class RuleStep(Shape):
    op: str
    item_name: str = ""
    type: str = ""


class Rule(Shape):
    rule_id: int
    rule_name: str
    steps: list[RuleStep]


class CrushMap(Shape):
    devices: list[Device]
    buckets: list[Bucket]
    rules: list[Rule]


class Group(Shape):
    pgid: Annotated[str, Field(pattern=r"^[0-9]{1,18}\.[0-9a-f]{1,8}$")]
    acting: list[int]
    up: list[int] = Field(default_factory=list)


class Groups(Shape):
    pg_stats: list[Group]
