from support.releases import in_release_1 as in_release_1
