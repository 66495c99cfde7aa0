"""Profiles: the settings of a link, read from YAML."""

from aircomp.profile.loading import built_in_profiles, load_profile
from aircomp.profile.schema import Profile, require_profile

__all__ = ["Profile", "built_in_profiles", "load_profile", "require_profile"]
